from mlmcuq.cli import main

main()
