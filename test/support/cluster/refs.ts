const namespaced = (apiVersion: string, kind: string) => (namespace?: string, name?: string) => ({
  apiVersion,
  kind,
  namespace,
  name,
});
const clusterWide = (apiVersion: string, kind: string) => (name?: string) => ({ apiVersion, kind, name });

/** Short ways to name common objects: `api.get(ref.secret("policy", "hook-tls"))`, `api.list(ref.job("policy"))`. */
export const ref = {
  configMap: namespaced("v1", "ConfigMap"),
  cronJob: namespaced("batch/v1", "CronJob"),
  deployment: namespaced("apps/v1", "Deployment"),
  event: namespaced("v1", "Event"),
  job: namespaced("batch/v1", "Job"),
  pod: namespaced("v1", "Pod"),
  secret: namespaced("v1", "Secret"),
  service: namespaced("v1", "Service"),
  serviceAccount: namespaced("v1", "ServiceAccount"),
  apiService: clusterWide("apiregistration.k8s.io/v1", "APIService"),
  crd: clusterWide("apiextensions.k8s.io/v1", "CustomResourceDefinition"),
  mutatingWebhooks: clusterWide("admissionregistration.k8s.io/v1", "MutatingWebhookConfiguration"),
  namespace: clusterWide("v1", "Namespace"),
  validatingWebhooks: clusterWide("admissionregistration.k8s.io/v1", "ValidatingWebhookConfiguration"),
};
