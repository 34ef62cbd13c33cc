from gridflock.cli.app import main

main()
