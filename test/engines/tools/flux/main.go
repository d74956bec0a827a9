// Command flux applies, compares or prunes the YAML on standard input with Flux's own apply library, and prints what
// happened to each object as JSON.
//
//	flux KUBECONFIG apply|diff|prune
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/fluxcd/cli-utils/pkg/kstatus/polling"
	"github.com/fluxcd/pkg/ssa"
	"github.com/fluxcd/pkg/ssa/normalize"
	"github.com/fluxcd/pkg/ssa/utils"
	"github.com/go-logr/logr"
	"github.com/google/go-cmp/cmp"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/client-go/tools/clientcmd"
	"sigs.k8s.io/controller-runtime/pkg/client"
	ctrllog "sigs.k8s.io/controller-runtime/pkg/log"
)

type change struct {
	Object string `json:"object"`
	Action string `json:"action"`
	Diff   string `json:"diff,omitempty"`
}

type verb func(context.Context, *ssa.ResourceManager, []*unstructured.Unstructured) ([]change, error)

var verbs = map[string]verb{"apply": apply, "diff": diff, "prune": prune}

func main() {
	log.SetFlags(0)
	ctrllog.SetLogger(logr.Discard())
	if len(os.Args) != 3 || verbs[os.Args[2]] == nil {
		log.Fatal("usage: flux KUBECONFIG apply|diff|prune < manifests.yaml")
	}
	if err := run(os.Args[1], verbs[os.Args[2]]); err != nil {
		log.Fatal(err)
	}
}

func run(kubeconfig string, act verb) error {
	config, err := clientcmd.BuildConfigFromFlags("", kubeconfig)
	if err != nil {
		return err
	}
	config.QPS = -1
	cluster, err := client.New(config, client.Options{})
	if err != nil {
		return err
	}
	manager := ssa.NewResourceManager(cluster, polling.NewStatusPoller(cluster, cluster.RESTMapper(), polling.Options{}), owner)

	objects, err := utils.ReadObjects(os.Stdin)
	if err != nil {
		return fmt.Errorf("reading the manifests: %w", err)
	}
	if err := normalize.UnstructuredList(objects); err != nil {
		return err
	}
	manager.SetOwnerLabels(objects, kustomizationName, kustomizationNamespace)

	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	changes, err := act(ctx, manager, objects)
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(changes)
}

func apply(ctx context.Context, manager *ssa.ResourceManager, objects []*unstructured.Unstructured) ([]change, error) {
	return changesOf(manager.ApplyAllStaged(ctx, objects, applyOptions()))
}

func prune(ctx context.Context, manager *ssa.ResourceManager, objects []*unstructured.Unstructured) ([]change, error) {
	return changesOf(manager.DeleteAll(ctx, objects, pruneOptions(manager)))
}

func diff(ctx context.Context, manager *ssa.ResourceManager, objects []*unstructured.Unstructured) ([]change, error) {
	changes := []change{}
	for _, object := range objects {
		entry, live, merged, err := manager.Diff(ctx, object, diffOptions())
		if err != nil {
			return nil, err
		}
		found := change{Object: entry.Subject, Action: entry.Action.String()}
		if live != nil && merged != nil {
			found.Diff = cmp.Diff(live.Object, merged.Object)
		}
		changes = append(changes, found)
	}
	return changes, nil
}

func changesOf(set *ssa.ChangeSet, err error) ([]change, error) {
	if err != nil {
		return nil, err
	}
	changes := []change{}
	for _, entry := range set.Entries {
		changes = append(changes, change{Object: entry.Subject, Action: entry.Action.String()})
	}
	return changes, nil
}
