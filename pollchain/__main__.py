"""``python -m pollchain``."""

from pollchain.app import main

if __name__ == "__main__":
    main()
