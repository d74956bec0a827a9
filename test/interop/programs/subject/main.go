// Prints the subject of each certificate in a file, in the order in which it is encoded.
package main

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"fmt"
	"os"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func main() {
	for block, rest := pem.Decode(must(os.ReadFile(os.Args[1]))); block != nil; block, rest = pem.Decode(rest) {
		// Subject.String() would sort the attributes.
		var name pkix.RDNSequence
		must(asn1.Unmarshal(must(x509.ParseCertificate(block.Bytes)).RawSubject, &name))
		fmt.Println(name.String())
	}
}
