from bpcfast.cli import main

main()
