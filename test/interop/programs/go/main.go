// A TLS client and server. The README one folder up describes the commands.
package main

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
)

const request = "GET / HTTP/1.0\r\n\r\n"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func configure(cert, key, ca string) *tls.Config {
	config := &tls.Config{}
	if cert != "" {
		config.Certificates = []tls.Certificate{must(tls.LoadX509KeyPair(cert, key))}
	}
	if ca != "" {
		pool := x509.NewCertPool()
		pool.AppendCertsFromPEM(must(os.ReadFile(ca)))
		config.RootCAs, config.ClientCAs, config.ClientAuth = pool, pool, tls.RequireAndVerifyClientCert
	}
	return config
}

func respond(connection *tls.Conn) {
	defer connection.Close()
	if _, err := io.ReadFull(connection, make([]byte, len(request))); err != nil {
		return
	}
	fmt.Fprint(connection, "HTTP/1.0 200 ok\r\n\r\n")
	if chain := connection.ConnectionState().PeerCertificates; len(chain) > 0 {
		fmt.Fprintf(connection, "Subject: CN=%s\n", chain[0].Subject.CommonName)
	}
}

func serve(config *tls.Config) string {
	listener := must(tls.Listen("tcp", "127.0.0.1:0", config))
	go func() {
		for {
			go respond(must(listener.Accept()).(*tls.Conn))
		}
	}()
	return fmt.Sprint(listener.Addr().(*net.TCPAddr).Port)
}

func dial(config *tls.Config, port, name string, insist bool) (string, error) {
	config.ServerName = name
	if insist {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return &config.Certificates[0], nil
		}
	}
	connection := tls.Client(must(net.Dial("tcp", "127.0.0.1:"+port)), config)
	defer connection.Close()
	if _, err := io.WriteString(connection, request); err != nil {
		return "", err
	}
	response, err := io.ReadAll(connection)
	return string(response), err
}

func main() {
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		fields := strings.Split(lines.Text(), "\t")
		config := configure(fields[1], fields[2], fields[3])
		if fields[0] == "serve" {
			fmt.Println("ok", serve(config))
		} else if response, err := dial(config, fields[4], fields[5], fields[6] != ""); err != nil {
			fmt.Println("refused", strings.Join(strings.Fields(err.Error()), " "))
		} else {
			fmt.Println("ok", strings.Join(strings.Fields(response), " "))
		}
	}
}
