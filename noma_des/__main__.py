"""`python -m noma_des`, which is also the command `noma-des`."""

import sys


def main() -> None:
    try:  # from the first moment, Ctrl-C needs no traceback
        from noma_des import cli

        cli.main()
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
