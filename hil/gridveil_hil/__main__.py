from gridveil_hil._cli import main

main()
