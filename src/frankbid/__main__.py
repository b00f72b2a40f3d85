from frankbid.cli import main

main()
