# Makes this package a Helm 4 post-renderer: helm plugin install node_modules/certloom
apiVersion: v1
type: postrenderer/v1
name: certloom
version: 0.2.0
runtime: subprocess
runtimeConfig:
  platformCommand:
    - command: node
      args: ["${HELM_PLUGIN_DIR}/build/cli/main.js", "render"]
