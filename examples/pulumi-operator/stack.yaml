apiVersion: v1
kind: Namespace
metadata:
  name: stacks
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: billing
  namespace: stacks
---
# The program creates a namespace and Roles. Narrow this to what yours declares.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: stacks-billing
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: cluster-admin
subjects:
  - kind: ServiceAccount
    name: billing
    namespace: stacks
---
apiVersion: pulumi.com/v1
kind: Stack
metadata:
  name: billing
  namespace: stacks
spec:
  serviceAccountName: billing
  projectRepo: https://git.example.com/acme/billing.git
  branch: main
  stack: acme/billing/production
  envRefs:
    PULUMI_ACCESS_TOKEN:
      type: Secret
      secret:
        name: pulumi
        key: accessToken
