package main

import (
	"time"

	"github.com/fluxcd/pkg/ssa"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// The settings in this file are those of kustomize-controller for a Kustomization with prune on and force off.
const (
	group                  = "kustomize.toolkit.fluxcd.io"
	kustomizationName      = "test"
	kustomizationNamespace = "flux-system"
)

var (
	owner        = ssa.Owner{Field: "kustomize-controller", Group: group}
	ignored      = map[string]string{group + "/reconcile": "disabled", group + "/ssa": "Ignore"}
	createdOnce  = map[string]string{group + "/ssa": "IfNotPresent"}
	recreateable = map[string]string{group + "/force": "enabled"}
)

func applyOptions() ssa.ApplyOptions {
	options := ssa.DefaultApplyOptions()
	options.WaitInterval = 200 * time.Millisecond
	options.ExclusionSelector = ignored
	options.IfNotPresentSelector = createdOnce
	options.ForceSelector = recreateable
	options.Cleanup = ssa.ApplyCleanupOptions{
		Annotations: []string{"kubectl.kubernetes.io/last-applied-configuration"},
		// Flux takes over the fields of these managers, matched by prefix, and so undoes edits made by hand.
		FieldManagers: []ssa.FieldManager{
			{Name: "kubectl", OperationType: metav1.ManagedFieldsOperationApply},
			{Name: "kubectl", OperationType: metav1.ManagedFieldsOperationUpdate},
			{Name: "before-first-apply", OperationType: metav1.ManagedFieldsOperationUpdate},
			{Name: owner.Field, OperationType: metav1.ManagedFieldsOperationUpdate},
		},
		Exclusions: map[string]string{group + "/ssa": "Merge"},
	}
	return options
}

func diffOptions() ssa.DiffOptions {
	return ssa.DiffOptions{Exclusions: ignored, IfNotPresentSelector: createdOnce, ForceSelector: recreateable}
}

func pruneOptions(manager *ssa.ResourceManager) ssa.DeleteOptions {
	options := ssa.DefaultDeleteOptions()
	options.Inclusions = manager.GetOwnerLabels(kustomizationName, kustomizationNamespace)
	options.Exclusions = map[string]string{group + "/prune": "disabled", group + "/reconcile": "disabled"}
	return options
}
