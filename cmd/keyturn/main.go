// Keyturn rotates secrets on a schedule. This is its server and its command line.
package main

import (
	"os"

	"keyturn/internal/cli"
)

func main() { os.Exit(cli.Main(os.Args[1:])) }
