from tl1cli.cli import program

if __name__ == "__main__":
    program()
