from wayfix.tools.cli import main

main()
