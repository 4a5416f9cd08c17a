from heomcore._cli import main

main()
