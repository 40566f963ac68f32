# Needs a Kafka cluster, an image in your registry and two Secrets: see docs/guides/deploying.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - worker.yaml
  - web.yaml
images:
  - name: heartwire
    newName: registry.example/heartwire
    newTag: 0.2.0
configMapGenerator:
  - name: heartwire
    envs: [settings.env]
