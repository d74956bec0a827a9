package main

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"
)

const (
	denyLabel    = "certloom.test/deny"
	mutatedLabel = "certloom.test/mutated"
)

var (
	validator = &admission.Webhook{Handler: admission.HandlerFunc(validate)}
	mutator   = &admission.Webhook{Handler: admission.HandlerFunc(mutate)}
)

// handlerFor validates on any path it does not know, so that the server can stand behind other projects' manifests.
func handlerFor(path string) http.Handler {
	switch {
	case strings.HasPrefix(path, "/mutate"):
		return mutator
	case strings.HasPrefix(path, "/convert"):
		return http.HandlerFunc(convert)
	default:
		return validator
	}
}

func validate(_ context.Context, request admission.Request) admission.Response {
	if len(request.Object.Raw) == 0 {
		return admission.Allowed("a deletion has no object")
	}
	var object metav1.PartialObjectMetadata
	if err := json.Unmarshal(request.Object.Raw, &object); err != nil {
		return admission.Errored(http.StatusBadRequest, err)
	}
	if _, found := object.Labels[denyLabel]; found {
		return admission.Denied("the object has the label " + denyLabel)
	}
	return admission.Allowed("")
}

func mutate(_ context.Context, request admission.Request) admission.Response {
	if len(request.Object.Raw) == 0 {
		return admission.Allowed("a deletion has no object")
	}
	var object unstructured.Unstructured
	if err := object.UnmarshalJSON(request.Object.Raw); err != nil {
		return admission.Errored(http.StatusBadRequest, err)
	}
	if err := unstructured.SetNestedField(object.Object, "true", "metadata", "labels", mutatedLabel); err != nil {
		return admission.Errored(http.StatusBadRequest, err)
	}
	mutated, err := object.MarshalJSON()
	if err != nil {
		return admission.Errored(http.StatusInternalServerError, err)
	}
	return admission.PatchResponseFromRaw(request.Object.Raw, mutated)
}

// convert changes only apiVersion. controller-runtime's own converter needs Go types for the resource.
func convert(response http.ResponseWriter, request *http.Request) {
	var review struct {
		metav1.TypeMeta
		Request struct {
			UID               string           `json:"uid"`
			DesiredAPIVersion string           `json:"desiredAPIVersion"`
			Objects           []map[string]any `json:"objects"`
		} `json:"request"`
	}
	decoder := json.NewDecoder(request.Body)
	decoder.UseNumber()
	if err := decoder.Decode(&review); err != nil {
		http.Error(response, err.Error(), http.StatusBadRequest)
		return
	}
	for _, object := range review.Request.Objects {
		object["apiVersion"] = review.Request.DesiredAPIVersion
	}
	response.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(response).Encode(map[string]any{
		"apiVersion": review.APIVersion,
		"kind":       review.Kind,
		"response": map[string]any{
			"uid":              review.Request.UID,
			"convertedObjects": review.Request.Objects,
			"result":           metav1.Status{Status: metav1.StatusSuccess},
		},
	})
}
