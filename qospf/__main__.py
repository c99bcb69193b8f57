from qospf.cli.main import main

main()
