// Reads one JSON object a line, and answers "ok" or why a webhook with these values could not be called.
package main

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"time"
)

// The byte fields are in base64, and are decoded as the API server decodes a Secret.
type webhook struct {
	Cert, Key, CABundle []byte
	Host                string
}

func call(listener net.Listener, line []byte) error {
	var hook webhook
	if err := json.Unmarshal(line, &hook); err != nil {
		return err
	}
	pair, err := tls.X509KeyPair(hook.Cert, hook.Key)
	if err != nil {
		return err
	}
	roots := x509.NewCertPool()
	if len(hook.CABundle) > 0 && !roots.AppendCertsFromPEM(hook.CABundle) {
		return errors.New("unable to load root certificates")
	}
	served := make(chan error)
	go func() {
		connection, err := listener.Accept()
		if err == nil {
			err = tls.Server(connection, &tls.Config{Certificates: []tls.Certificate{pair}}).Handshake()
			connection.Close()
		}
		served <- err
	}()
	config := &tls.Config{RootCAs: roots, ServerName: hook.Host}
	client, err := tls.DialWithDialer(&net.Dialer{Timeout: time.Minute}, "tcp", listener.Addr().String(), config)
	if err != nil {
		<-served
		return err
	}
	defer client.Close()
	return <-served
}

func main() {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		panic(err)
	}
	lines := bufio.NewScanner(os.Stdin)
	lines.Buffer(nil, 1<<20)
	for lines.Scan() {
		if err := call(listener, lines.Bytes()); err != nil {
			fmt.Printf("%q\n", err)
		} else {
			fmt.Println("ok")
		}
	}
}
