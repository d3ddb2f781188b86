from gridveil._cli import main

main()
