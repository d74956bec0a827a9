// Command pulumi-resource-kubernetes serves Pulumi's Kubernetes provider.
// The provider's own command embeds files that its module does not publish.
package main

import "github.com/pulumi/pulumi-kubernetes/provider/v4/pkg/provider"

func main() {
	provider.Serve("kubernetes", "4.25.0", []byte("{}"), []byte("{}"))
}
