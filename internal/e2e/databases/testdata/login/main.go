// Command login is an application with no pool: it logs in again and again, and prints how that went.
// Its URL is made of the variables of keyturn run, or is in a file that it reads again at SIGHUP.
package main

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

func main() {
	reload := make(chan os.Signal, 1)
	signal.Notify(reload, syscall.SIGHUP)
	fmt.Println("pid", os.Getpid())
	for address := load(); ; {
		config, err := pgconn.ParseConfig(address)
		var conn *pgconn.PgConn
		if err == nil {
			conn, err = pgconn.ConnectConfig(context.Background(), config)
		}
		if err != nil {
			fmt.Println("FAILED:", err)
		} else {
			_ = conn.Close(context.Background())
			fmt.Println("logged in as", config.User)
		}
		select {
		case <-reload:
			address = load()
		case <-time.After(200 * time.Millisecond):
		}
	}
}

func load() string {
	if len(os.Args) > 1 {
		text, err := os.ReadFile(os.Args[1])
		if err != nil {
			fmt.Println("FAILED:", err)
		}
		return string(text)
	}
	get := os.Getenv
	address := url.URL{Scheme: "postgres", User: url.UserPassword(get("DB_USERNAME"), get("DB_PASSWORD")), Host: get("DB_HOST") + ":" + get("DB_PORT"), Path: get("DB_DATABASE")}
	return address.String()
}
