from sagedoa.cli import main

main()
