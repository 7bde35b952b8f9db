"""`python -m painedge`."""

from painedge.app import main

main()
