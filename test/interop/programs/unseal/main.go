// Opens the SealedSecret on standard input as the Sealed Secrets controller does, and prints the Secret.
// The one argument is the file of the controller's private key.
package main

import (
	"crypto/rsa"
	"encoding/json"
	"log"
	"os"

	sealed "github.com/bitnami/sealed-secrets/pkg/apis/sealedsecrets/v1alpha1"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/client-go/util/keyutil"
)

func main() {
	key, err := keyutil.PrivateKeyFromFile(os.Args[1])
	check(err)

	var object sealed.SealedSecret
	input := json.NewDecoder(os.Stdin)
	input.DisallowUnknownFields()
	check(input.Decode(&object))

	secret, err := object.Unseal(serializer.CodecFactory{}, map[string]*rsa.PrivateKey{"only": key.(*rsa.PrivateKey)})
	check(err)
	check(json.NewEncoder(os.Stdout).Encode(secret))
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
