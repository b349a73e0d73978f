from noma_des.cli import main

if __name__ == "__main__":
    main()
