package main

import (
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	_ "github.com/ipshipyard/p2p-forge/plugins"
)

// With external-tls the broker speaks plain HTTP and orders no certificate for itself.
const corefile = `.:%[1]s {
	bind 127.0.0.1
	root %[2]s
	errors
	ipparser %[3]s
	acme %[3]s {
		registration-domain %[4]s listen-address=%[4]s external-tls=true
		database-type badger %[2]s/db
	}
}`

// runBroker serves p2p-forge, which can only be started as a CoreDNS plugin.
func runBroker() {
	_, dnsPort, err := net.SplitHostPort(*dnsAddr)
	check(err)
	soa := fmt.Sprintf("%[1]s. 60 IN SOA ns.%[1]s. hostmaster.%[1]s. 1 60 60 60 60\n", *domain)
	check(os.MkdirAll(filepath.Join(*folder, "zones"), 0o700))
	check(os.WriteFile(filepath.Join(*folder, "zones", *domain), []byte(soa), 0o600))
	check(os.Setenv("FORGE_ACCESS_TOKEN", *token))
	dnsserver.Directives = []string{"root", "bind", "errors", "denylist", "ipparser", "acme"}
	config := fmt.Sprintf(corefile, dnsPort, *folder, *domain, must(url.Parse(*brokerURL)).Host)
	must(caddy.Start(caddy.CaddyfileInput{Contents: []byte(config), ServerTypeName: "dns"}))
	report(map[string]any{})
	serveUntilOrphaned()
}
