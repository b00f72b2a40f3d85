"""The wordings of each message, by key.

A wording is a template for `str.format`, filled with the message's arguments. `{arg:name}` and
`{arg:name=value}` name an argument of the library, which each `Style` spells in its own way.
"""

from typing import NamedTuple


class Wordings(NamedTuple):
    """For a message that has a term of art. Any other has one wording for every reader."""

    technical: str
    plain: str


CATALOGUE: dict[str, str | Wordings] = {
    # Messages made of others.
    "sequence": "{parts}",
    "plain": "{text}",
    "argument": "{arg:{name}}",
    # An argument that cannot be used.
    "setting.unknown_audited": "{arg:mechanism} is {given}. Use one of {known}.",
    "setting.not_for_baseline": "{mechanism} has no {name}. Leave out {arg:{name}}.",
    "setting.unknown_mechanism": "{arg:mechanism} is {given}. Use {known}.",
    "setting.bad_tolerance": "{arg:tolerance} is {given}. Give a number above 0 and below 1, like "
    "1e-8.",
    "setting.bad_time_limit": "{arg:time_limit} is {given}. Give some seconds, above 0.",
    "setting.bad_jobs": "{arg:jobs} is {given}. Give a whole number from 1 up.",
    "setting.needs_dask": "an address for {arg:executor} needs Dask. Install frankbid with the "
    "extra [dask].",
    "setting.no_scheduler": "cannot reach the Dask scheduler at {address} ({error}). Start it, or "
    "correct {arg:executor}, which looks like tcp://HOST:8786.",
    "setting.unknown_currency": "{arg:currency} is {given}, which is not the code of a currency "
    "in use. Give three letters from ISO 4217, such as USD, EUR or JPY.",
    "setting.bad_decimal": "{arg:decimal} is {given}. Give . or ,",
    "setting.bad_encoding": "{arg:encoding} is {given}. Use a name like cp1252 or utf-8.",
    "setting.bad_radius": "{arg:radius} is {given}. Give some metres, above 0.",
    "setting.bad_peak": "{arg:peak} is {given}. Give a share above 0 and up to 1, like 0.3.",
    "setting.bad_time": "{arg:draw_at} is {given}. Give a date and a time with its zone, like "
    "2031-03-01T12:00+01:00, or 2031-03-01T11:00Z for UTC.",
    "setting.no_round_then": "{arg:draw_at} is {given}, when the beacon has no round. Correct it.",
    "setting.two_draws": "{arg:draw_at} and {arg:round} both name the draw. Give only one.",
    "setting.receipt_and_seal": "{arg:receipt} and {arg:seal} go together. Give both, or neither.",
    "setting.lacking": "{arg:{name}} is {given}, which {mechanism} lacks. {fix}.",
    "setting.against_rules": "{arg:{name}} is {given}, but the announced rules say {announced}. "
    "Leave it out: an announced sale takes its settings from its rules.",
    # A bid or a market that a mechanism does not take.
    "bid.value_cap": "bidder {bidder}: the lotteries do not take a value cap, since it breaks "
    "their guarantees. Use {arg:mechanism=vcg} or {arg:mechanism=near-vcg}.",
    "bid.spending_limit": "bidder {bidder}: {name} does not take a spending limit, since it could "
    "charge more than that. Use {arg:mechanism=near-vcg}.",
    "bid.limit_and_menu": "bidder {bidder}: the {name} menu does not take a spending limit, since "
    "it could charge more than that. Use {arg:mechanism=near-vcg} with {arg:menu=adaptive}.",
    "bid.xor": "the lotteries do not take `xor` bids, since complements break their guarantees. "
    "Use {arg:mechanism=vcg} or {arg:mechanism=near-vcg}.",
    "bid.table_too_large": "it names {count} items, and the lotteries' limit for a table is "
    "{limit}. Split it into terms, or use {arg:mechanism=vcg}.",
    "bid.matroid_too_large": "{count:,} items, {item} among them, form one connected component "
    "with no closed form, and the limit is {limit}. Exact expected values for general matroids "
    "are #P-hard, and a sampled estimate would not be truthful. Split the term, restate it as "
    "`laminar`, or use {arg:mechanism=vcg} or {arg:mechanism=near-vcg}.",
    "bid.not_concave": Wordings(
        "at the bundle {bundle}, its discrete Hessian over the items {items} is not negative "
        "semidefinite, so expected welfare is not concave.",
        "at the bundle {bundle}, the items {items} overlap in a way that the lottery cannot price.",
    ),
    "bid.irregular": "The lottery's guarantees need diminishing returns of a regular kind, and "
    "complements and budgets can break them. Restate the bid, for example as `top` or `coverage`, "
    "or use {arg:mechanism=vcg} or {arg:mechanism=near-vcg}.",
    "bid.too_many_pairs": "bidders × items is {size:,}, past exact-lottery's limit of {limit}. "
    "Use {arg:mechanism=lottery}.",
    "bid.not_single_copies": "item {item}: exact-lottery sells single copies with no reserve. Set "
    "its supply to 1 and its reserve to 0, or use {arg:mechanism=lottery}.",
    "bid.imprecise_oracle": "{place}: exact-lottery passes an oracle high-precision numbers "
    "(flint.arb), and {fault}. Compute with +, − and × alone, or use {arg:mechanism=lottery}.",
    "bid.program_too_large": "the integer program is past vcg's limit of {limit:,} entries. Use "
    "{arg:mechanism=lottery}.",
    "bid.black_box": "{place}: {mechanism} needs an explicit bid, not a black box. Use "
    "{arg:mechanism=lottery}.",
    # A solve that was not certified, and what would help.
    "solve.no_help": "No {arg:tolerance} would help. This is a fault in frankbid: please report "
    "it.",
    "solve.looser_tolerance": "A {arg:tolerance} of {tolerance:g} would accept that gap.",
    "solve.try_lottery": "If the bids allow it, {arg:mechanism=lottery} needs no integer program.",
    "solve.check_function": "If a bid is your own function, check that it is a matroid rank sum. "
    "Otherwise use {arg:mechanism=lottery}.",
    "solve.workers_failed": "The workers failed ({kind}: {error}), so nothing was sold. Check "
    "that they are up and have frankbid {version}, or leave out {arg:executor}.",
    "solve.loose_payments": "A tolerance of {tolerance:g} leaves the payments of {bidders} "
    "uncertain by over {share:.0%} of their values. Lower {arg:tolerance} to price them closely.",
    "solve.time_limit": "No certified result within the time limit of {seconds:g} s, so nothing "
    "was sold. Raise {arg:time_limit}.",
    "solve.slow_bid": "No certified result within the time limit of {seconds:g} s, so nothing was "
    "sold. The bid of bidder {bidder} took most of that time. Raise {arg:time_limit}, or have "
    "that bid simplified.",
    # Reading and writing files.
    "file.other_draw": "{place}: it holds a different draw, which may be the record of a sale, or "
    "other data. Choose another name, or pass {arg:force=True} to replace it.",
    "file.guessed_encoding": "not UTF-8, so it was read as Windows {guess}, which gives {sample}. "
    "If that is wrong, save it as UTF-8 or pass {arg:encoding}.",
    "file.unclear_encoding": "{place}, line {line}: the text is not UTF-8, and its code page is "
    "unclear. Save the file as UTF-8, or name the code page with {arg:encoding}, such as cp1252 "
    "or cp932.",
    "file.wrong_encoding": "{place}, line {line}: the text is not valid {encoding}. Save the file "
    "again as UTF-8, or correct {arg:encoding}.",
    "file.give_decimal": ", or give the decimal mark with {arg:decimal}",
    "file.mismatch": "the outcome does not match the auction ({fault}), so nothing was written. "
    "Give the auction that was run, or see `frankbid verify`.",
    # The steps of a sale, its draw and its bills.
    "sale.fetch_beacon": "From {time}, save {address} as a file, and give that as {arg:beacon}.",
    "sale.no_round": "no round was announced for this auction, and one chosen now would prove "
    "nothing. Leave out {arg:beacon}, or name a round when you announce the sale.",
    "sale.needless_beacon": "{mechanism} leaves nothing to chance, and needs no beacon. Leave out "
    "{arg:beacon}.",
    "sale.needless_round": "{mechanism} leaves nothing to chance, and needs no beacon. Leave out "
    "{arg:round} and {arg:draw_at}.",
    "sale.name_later_round": "Name a later one, or pass {arg:rehearsal=True} to practise.",
    "sale.no_public_draw": "no public draw is named, so the bidders must trust you to draw "
    "fairly. {arg:draw_at} names one.",
    "sale.loose_tolerance": "a tolerance of {tolerance:g} leaves you, and any liar, that share of "
    "the total value to play with. Bidders have reason to ask for a lower {arg:tolerance}.",
    "sale.no_currency": "the forms name no currency. If the bids are money, give {arg:currency}.",
    "sale.no_segments": "{place}: {arg:people=[…]} names columns of segments.csv, but there is "
    "none. Add one, or leave that out.",
    "sale.name_people": " If one does, announce afresh, and name all that do with "
    "{arg:people=[…]}.",
    "sale.audience_announced": "{place}: the sale is announced, and its audience table is part of "
    "its rules. With {arg:force=True} it is replaced, and the sale must then be announced afresh.",
    "sale.audience_too_large": "{place}: the table would have {count:,} rows, past the limit of "
    "{limit:,}. Use a smaller {arg:radius}, in metres, or fewer segments.",
    "sale.nobody_reached": "{place}: no site reaches anybody, and the nearest segment is "
    "{metres:,.0f} m from one. Check the coordinates and their signs, and that {arg:radius} is in "
    "metres.",
    "sale.seal_missing": "{place}: it has receipts but no seal, so sealing was cut short, or the "
    "seal was taken away. Put back public/seal.json and sealed.json, which may be in {replaced}/. "
    "If no seal was sent out, seal the sale again with {arg:force=True}.",
    "sale.exists": "{place} already exists, and was left as it is. To replace it, pass "
    "{arg:force=True}. {consequence}",
    "sale.no_currency_code": "the auction names no currency's code, so the invoices give none, "
    "and have two decimals. Name it with {arg:currency}, as USD, EUR or JPY for example.",
    "sale.other_currency": "{arg:currency} is {given}, but the auction is in {unit}, and money is "
    "never converted. {fix}.",
    "sale.which_currency": "the auction is in {unit}, which may be {codes}. Say which with "
    "{arg:currency}.",
    "sale.beacon_needed": "the rules say that the seed comes from round {round} of the beacon.",
    "sale.seed_refused": "the rules say that the seed comes from round {round} of the beacon, so "
    "leave out {arg:seed}.",
    "sale.no_value_caps": "{mechanism} takes no value caps. Use {choices}, or drop "
    "{arg:value_caps}.",
    "sale.no_spending_limits": "{name} takes no spending limits. Use {arg:mechanism=near-vcg} with "
    "its default menu, or drop {arg:spending_limits}.",
    "sale.no_default": "no {name} is given, and it has no default. Give {arg:{name}}, {meaning}, "
    "or add a column of that name.",
    "sale.blank_cell": "it is blank. Fill it in, or give {arg:{name}} for every such site.",
    "sale.default_unused": "{arg:{name}} was not used, since every site has its own in this table.",
    # What each of `verify`'s checks is of.
    "check.digest": "the bids",
    "check.settings": "the settings",
    "check.rules": "the rules",
    "check.seal": "the seal",
    "check.beacon": "the beacon",
    "check.names": "the names",
    "check.supply": "the copies sold",
    "check.values": "the values won",
    "check.surplus": "the surplus",
    "check.payments": "the payments",
    "check.chances": "who could win what",
    "check.range": "who could win what",
    "check.gap": "the best use of the items",
    "check.guarantee": "the best use of the items",
    "check.draw": "the draw",
    "check.leftovers": "the leftovers",
    "check.search": "the search",
    "check.regret_bounds": "the limits on the gain from lying",
    # The figures of an outcome, as a failure names them.
    "figure.guarantee": Wordings("the guarantee", "the promised share of the best value"),
    "figure.gap": Wordings("the gap", "the possible shortfall from the best value"),
    "figure.expected_welfare": Wordings("the expected welfare", "the average total value"),
    "figure.refinements": "the number of refinements",
    "figure.lottery": "the lottery",
    "figure.rerun": "the run without {bidder}",
    "figure.value": "the value won by {bidder}",
    "figure.expected_value": "the expected value of {bidder}",
    "figure.payment": "the payment of {bidder}",
    "figure.expected_payment": "the expected payment of {bidder}",
    "figure.bound": Wordings("the bound of {bidder}", "the limit for {bidder}"),
    "figure.regret_bound": Wordings(
        "the regret bound of {bidder}", "the limit on the gain from lying of {bidder}"
    ),
    "figure.chance": "the chance of {bidder} on item {item}",
    "figure.intensity": Wordings(
        "the intensity of {bidder} on item {item}",
        "the weight in the draw of {bidder} on item {item}",
    ),
    "figure.intensity_without": Wordings(
        "the intensity, without {absent}, of {bidder} on item {item}",
        "the weight in the draw, without {absent}, of {bidder} on item {item}",
    ),
    # The fields of the sealed results.
    "field.version": "version",
    "field.digest": "digest",
    "field.guarantee": Wordings("guarantee", "promised share of the best value"),
    "field.expected_values": "expected values",
    "field.expected_payments": "expected payments",
    "field.regret_bounds": Wordings("regret bounds", "limits on the gain from lying"),
    "field.discounts": "discounts",
    "field.pacing_thresholds": Wordings("pacing thresholds", "weights on the bids with budgets"),
    "field.binding_limits": Wordings("binding limits", "budgets that ran out"),
    "field.gap": Wordings("gap", "possible shortfall from the best value"),
    "field.lottery": Wordings("lottery", "chances"),
    "field.intensities": Wordings("intensities", "weights in the draw"),
    "field.intensities_without": Wordings(
        "intensities without", "weights in the draws without a bidder"
    ),
    # Why an outcome fails `verify`.
    "failure.other_auction": "the outcome is of a different auction: a bid, an item or a bidder "
    "has changed",
    "failure.no_range": "the range is missing",
    "failure.lone_bidder": "bidder {bidder} is in only one of the two files",
    "failure.needless_reruns": "only sampled payments have runs without a bidder",
    "failure.needless_discounts": "only the adaptive menu has discounts",
    "failure.discount_out_of_bounds": "the prices of {bidder} around item {item} are discounted by "
    "a factor of {factor:.12g}, which must be at least {least:g} and below 1",
    "failure.over_limit": "{bidder} pays {stated:.12g}, which is over its spending limit",
    "failure.no_limit": "the outcome treats {bidder} as having a spending limit, but it has none",
    "failure.threshold_out_of_bounds": "the prices of {bidder} pace {rival} from {multiple:.12g} "
    "times its spending limit, which must be above 1 and at most {most:g}",
    "failure.no_such_part": "the prices of {bidder} around item {name} are discounted, but nothing "
    "there can have a discount",
    "failure.no_such_rival": "the prices of {bidder} pace {name}, who is not paced in them",
    "failure.threshold": "the prices of {bidder} pace {name} from {stated:.4g} times its spending "
    "limit, but should from {found:.4g} times, which would move its price by {move:.2%} of its "
    "value",
    "failure.limit_binds": "the spending limit of {bidder} kept it from a better bundle, but the "
    "outcome does not say so",
    "failure.limit_does_not_bind": "the outcome says that the spending limit of {bidder} kept it "
    "from a better bundle, but none was found",
    "failure.discount": "the prices of {bidder} around item {name} have a factor of {stated:.4g}, "
    "but should have {found:.4g}, which would move its price by {move:.2%} of its value",
    "failure.withdrawn": "item {item} is withdrawn, and cannot be sold",
    "failure.unknown_names": "the auction has no {names}",
    "failure.won_twice": "{bidder} wins an item twice",
    "failure.oversold": "item {item} is oversold",
    "failure.payment_out_of_bounds": "the expected payment of {bidder} is not between 0 and its "
    "expected value",
    "failure.surplus": "the surplus of {bidder} is {stated}, but should be {found}",
    "failure.rehearsal": "only one of the outcome and the rules says that this is a rehearsal",
    "failure.never_sealed": "the rules name a round, but the sale was never sealed",
    "failure.needless_beacon": "the outcome has a beacon, but the rules name no round",
    "failure.no_sealed_chances": "the sealed results do not say who has which chances",
    "failure.no_beacon": "the outcome was not drawn from round {round}",
    "failure.other_seed": "the seed is not the one that round {round} gives",
    "failure.other_round": "the beacon is of round {stated}, but the rules name round {round}",
    "failure.bad_signature": "the beacon's signature is not drand quicknet's for round {round}",
    "failure.draw": "replayed from the seed, {bidder} loses {lost} and gains {gained}",
    "failure.needless_intensities": Wordings(
        "{mechanism} has no intensities", "{mechanism} has no weights in the draw"
    ),
    "failure.item_gap": Wordings(
        "the lottery is not optimal on the scale of the bids for {items}",
        "the lottery is not the best one on the scale of the bids for {items}",
    ),
    "failure.outbid_winner": "{bidder} won {item} with a bid that is too low to have had any "
    "chance of it",
    "failure.no_intensities": Wordings(
        "the intensities of {lottery} are missing",
        "the weights in the draw of {lottery} are missing",
    ),
    "failure.outside_range": Wordings(
        "{lottery} leaves the range on items {items}",
        "{lottery} gives chances that the rules do not allow on items {items}",
    ),
    "failure.chance_without_bid": "{lottery} gives a chance to a bidder with no bid on the item",
    "failure.not_optimal": Wordings(
        "{lottery} is not optimal: its gap is {gap:.3g}, and a tolerance of {tolerance:g} allows "
        "{allowed:.3g}",
        "{lottery} is not the best one: its possible shortfall from the best value is {gap:.3g}, "
        "and a margin of error of {tolerance:g} allows {allowed:.3g}",
    ),
    "failure.gap_too_wide": Wordings(
        "the gap of {gap:.3g} is past the tolerance",
        "a possible shortfall of {gap:.3g} is more than the sale's settings allow",
    ),
    "failure.unfounded_bound": Wordings(
        "the bound of {bidder} does not follow from the gap and the tolerance",
        "the limit for {bidder} does not follow from the sale's other figures",
    ),
    "failure.below_reserve": "item {item} is sold, though nobody meets its reserve",
    "failure.better_allocation": Wordings(
        "another allocation of {items} has {gain:.6g} more welfare",
        "another choice of winners of {items} has {gain:.6g} more value in all",
    ),
    "failure.better_search": Wordings(
        "{where}, another allocation has {gain:.6g} more welfare, net of reserves",
        "{where}, another choice of winners has {gain:.6g} more value in all, net of reserves",
    ),
    "failure.gap": Wordings(
        "the gap is {stated:.6g}, but should be {found:.6g}",
        "the possible shortfall from the best value is {stated:.6g}, but should be {found:.6g}",
    ),
    "failure.negative_gap": Wordings(
        "the gap is negative", "the possible shortfall from the best value is negative"
    ),
    "failure.pays_below_reserves": "{bidder} pays less than the reserves of its bundle",
    "failure.negative_bound": "that of {bidder} is negative",
    "failure.useless_items": "{items} add nothing for {bidder}",
    "failure.unsold": "{unsold} is unsold, though {bidder} would gain {gain} by buying it at its "
    "price",
    "failure.price": "{bidder} pays {stated:.12g}, but its bundle's price is {found:.12g}",
    "failure.regret_bound": Wordings(
        "the bound of {bidder} is {stated:.6g}, but should be {found:.6g}",
        "the limit for {bidder} is {stated:.6g}, but should be {found:.6g}",
    ),
    "failure.figure": "{figure} is {stated:.12g}, but should be {found:.12g}",
    "failure.empty": Wordings(
        "{figure} is None, but should be {number}",
        "{figure} is left empty, but should be {number}",
    ),
    "failure.not_empty": Wordings(
        "{figure} is {number}, but should be None",
        "{figure} is {number}, but should be left empty",
    ),
    "failure.refused": "this sale could not have been run: {reason}",
    "failure.setting": "the outcome's {name} is {stated}, but the rules say {announced}",
    "failure.unsealed": "the outcome differs from the sealed results in its {field}",
    # What is weak or unusual in an outcome that passes.
    "remark.earlier_standard": "The outcome says that version {version} made it, and passes only "
    "by the looser standard of that version: {fault}. Check which version ran the sale.",
    "remark.announced": "The outcome is of an announced sale. Give that sale's folder as the "
    "auction, to have its rules and its seal checked too.",
    "remark.no_surplus": "The outcome marks no surplus{why}, but some items add nothing to their "
    "winner's bid, such as {item} for {bidder}. Do not deliver from this file: a report shows what "
    "to deliver.",
    "remark.not_sealed": "The sale was not sealed, so nothing shows which bids came in.",
    "remark.loose_tolerance": "The outcome claims a tolerance of {stated:g}, looser than the "
    "default of {default:g}, and was held to {held:g}. Its lottery and payments may be off by "
    "{error:.2g}. Check that this is what was announced, and pass that as {arg:tolerance}.",
    "remark.other_payment": "Solving again gives {bidder} an expected payment of {found:.6g}, not "
    "{stated:.6g}. The tolerance allows a difference of {slack:.2g}.",
    "remark.not_proven": Wordings(
        "Some bids are tiny beside the rest. No better allocation was found, but at their scale "
        "this one could not be proven best.",
        "Some bids are tiny beside the rest. No better choice of winners was found, but at their "
        "scale this one could not be proven best.",
    ),
    "remark.better_search": "Repeating the search gives {found} of value, net of reserves, "
    "{where}, where the outcome has {stated}. That is {gain} more. Another processor or version "
    "can do that, and so can a seller who picked the winners.",
    "remark.better_for_bidder": "Repeating the search finds a sale in which {bidder} is {gain} "
    "better off, which is over a tenth of its value. Ask the seller how it chose the winners.",
    "remark.not_repeated": "Solving again differs a little, as it can on another machine: "
    "{difference}.",
    "remark.low_share": "This sale is proved to keep only {share} of the most value{net}. Prices "
    "can exceed what bundles are worth where bidders are nearly identical, or need several items "
    "together. Run `frankbid compare` on sample bids before the next sale.",
    "remark.large_regret": "For some bidders, this sale cannot rule out that a lie would have "
    "gained over a tenth of their value. The most that each could have gained is: {bidders}.",
    "remark.other_lottery": "The lottery is optimal, but solving again finds another, which "
    "changes what {bidders} would win or pay. Another machine or version can do that, and so can "
    "a seller who knew the seed before solving.",
    "remark.other_rerun": "The run without {bidder} is optimal, but solving again finds another, "
    "which changes its payment from {stated:.6g} to {found:.6g}. Another machine or version can "
    "do that, and so can a seller who knew the seed before solving.",
    # The parts of `compare`'s recommendation.
    "advice.none": "No mechanism gave a result: raise {arg:time_limit}, or simplify the bids.",
    "advice.limits": " if nobody had a budget{lying}. No other mechanism takes spending limits.",
    "advice.limits_need_menu": "Use {arg:mechanism=near-vcg} with {arg:menu=adaptive}, since "
    "nothing else takes spending limits.",
    "advice.use": "Use {settings}",
    "advice.optimal": Wordings(
        " if the real auction is no harder than this one: it took {seconds:.2g} s and kept "
        "{share} of the best welfare",
        " if the real auction is no harder than this one: it took {seconds:.2g} s and kept "
        "{share} of the best possible value",
    ),
    "advice.nearest": Wordings(
        ": it took {seconds:.2g} s and kept at least {share} of the best welfare",
        ": it took {seconds:.2g} s and kept at least {share} of the best possible value",
    ),
}
