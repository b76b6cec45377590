from pulsefleet.cli.main import main

main()
