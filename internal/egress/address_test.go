package egress_test

import (
	"net/netip"
	"strings"
	"testing"

	"keyturn/internal/egress"
)

// The rules are judged as a function of an address. Nothing here dials.
func TestWhichAddressesMayBeDialled(t *testing.T) {
	everything, err := egress.ParseAllow("0.0.0.0/0, ::/0")
	if err != nil {
		t.Fatal(err)
	}
	rules := []egress.Rules{{}, {Loopback: true}, {Allow: everything}}
	for class, c := range map[string]struct {
		addresses string
		allowed   [3]bool // on AWS, under keyturn serve, and with everything on the allow-list
	}{
		"public":   {"93.184.216.34 2606:4700::1111 172.32.0.1 64:ff9b::5db8:d822", [3]bool{true, true, true}},
		"loopback": {"127.0.0.1 127.9.9.9 ::1 ::ffff:127.0.0.1", [3]bool{false, true, true}},
		"private":  {"10.0.0.1 172.16.0.1 192.168.1.1 100.64.0.1 fd12::1 ::ffff:10.0.0.1 64:ff9b::a00:1 2002:a00:1::", [3]bool{false, false, true}},
		"always refused": {
			"169.254.169.254 169.254.170.2 fe80::1%eth0 fd00:ec2::254 100.100.100.200 168.63.129.16 0.0.0.0 :: 224.0.0.1 " +
				"::ffff:169.254.169.254 64:ff9b::a9fe:a9fe 2002:a9fe:a9fe::", [3]bool{},
		},
	} {
		for address := range strings.FieldsSeq(c.addresses) {
			for i, r := range rules {
				if err := r.Judge(netip.MustParseAddr(address)); (err == nil) != c.allowed[i] {
					t.Errorf("%s under %+v: got %v, want allowed %v", address, r, err, c.allowed[i])
				} else if err != nil && !strings.Contains(err.Error(), class) {
					t.Errorf("%s: %q does not say that it is %s", address, err, class)
				}
			}
		}
	}
}

func TestAnAllowListOpensOnlyWhatItNames(t *testing.T) {
	allow, err := egress.ParseAllow("10.1.0.0/16 192.168.0.7")
	if err != nil {
		t.Fatal(err)
	}
	for address, want := range map[string]bool{"10.1.2.3": true, "10.2.0.1": false, "192.168.0.7": true, "192.168.0.8": false} {
		if err := (egress.Rules{Allow: allow}).Judge(netip.MustParseAddr(address)); (err == nil) != want {
			t.Errorf("%s: got %v, want allowed %v", address, err, want)
		}
	}
	if _, err := egress.ParseAllow("10.0.0.0/8,db.internal"); err == nil || !strings.Contains(err.Error(), "db.internal") {
		t.Errorf("a name on the allow-list gave %v", err)
	}
}

func TestURLsAreCheckedWithoutACall(t *testing.T) {
	client, err := egress.New(egress.Rules{Loopback: true}, "")
	if err != nil {
		t.Fatal(err)
	}
	for url, want := range map[string][2]bool{ // as an adapter, and as a store
		"https://fn.example.com/a?code=1": {true, true},
		"http://127.0.0.1:8200":           {false, true},
		"http://vault.example.com":        {false, false},
		"https://user:pw@example.com":     {false, false},
		"https://10.0.0.1":                {false, false},
		"file:///etc/hosts":               {false, false},
		"example.com":                     {false, false},
	} {
		_, asAdapter := client.CheckURL(url)
		_, asStore := client.CheckStoreURL(url)
		if got := [2]bool{asAdapter == nil, asStore == nil}; got != want {
			t.Errorf("%s: accepted %v, want %v", url, got, want)
		}
	}
}
