from gridveil_install._cli import main

main()
