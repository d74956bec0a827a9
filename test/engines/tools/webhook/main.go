// Command webhook is a controller-runtime webhook server that serves the certificate in a mounted folder.
package main

import (
	"crypto/tls"
	"flag"
	"log"
	"net/http"
	"path/filepath"
	"time"

	"github.com/go-logr/logr/funcr"
	"sigs.k8s.io/controller-runtime/pkg/certwatcher"
	ctrllog "sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/manager/signals"
	"sigs.k8s.io/controller-runtime/pkg/webhook"
)

func main() {
	host := flag.String("host", "127.0.0.1", "address to listen on")
	port := flag.Int("port", 9443, "port to listen on")
	dir := flag.String("cert-dir", "", "folder that holds the certificate and its key")
	certName := flag.String("cert-name", "tls.crt", "file name of the certificate chain")
	keyName := flag.String("key-name", "tls.key", "file name of the key")
	flag.Parse()

	ctrllog.SetLogger(funcr.New(func(prefix, args string) { log.Println(prefix, args) }, funcr.Options{}))
	ctx := signals.SetupSignalHandler()

	watcher, err := certwatcher.New(filepath.Join(*dir, *certName), filepath.Join(*dir, *keyName))
	if err != nil {
		log.Fatal(err)
	}
	go func() {
		// The watcher polls for changes that inotify missed; its default of ten seconds would slow the tests.
		if err := watcher.WithWatchInterval(250 * time.Millisecond).Start(ctx); err != nil {
			log.Fatal(err)
		}
	}()

	// The API server pools connections, which would hide a bad certificate. Without HTTP/2, session tickets and
	// keep-alive, every request is a full handshake.
	server := webhook.NewServer(webhook.Options{Host: *host, Port: *port, TLSOpts: []func(*tls.Config){
		func(config *tls.Config) {
			config.GetCertificate = watcher.GetCertificate
			config.NextProtos = []string{"http/1.1"}
			config.SessionTicketsDisabled = true
		},
	}})
	server.Register("/", http.HandlerFunc(func(response http.ResponseWriter, request *http.Request) {
		response.Header().Set("Connection", "close")
		handlerFor(request.URL.Path).ServeHTTP(response, request)
	}))
	if err := server.Start(ctx); err != nil {
		log.Fatal(err)
	}
}
