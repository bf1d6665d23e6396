# A fleet of sidecars. Fill in `secret`, and put your own container in deployment.yaml.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - deployment.yaml
  - service.yaml

# Their names carry a hash of the contents, so that a change rolls the pods.
configMapGenerator:
  - name: mdo-node
    files: [node.toml]
secretGenerator:
  - name: mdo-node
    files: [secret]

# `scripts/image` builds this one. Push it where your cluster can pull it, and give that as `newName`.
images:
  - name: mdo-node
    newTag: local
