"""`python -m cdta_gpu` is the `cdta` command."""

from cdta_gpu.cli import main

if __name__ == "__main__":
    main()
