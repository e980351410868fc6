# A base: a pair of daemons that watch the same brokers. See docs/deploying.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - daemons.yaml
  - services.yaml
# The map's name ends in a hash of the file, so a change restarts the daemons, one at a time.
configMapGenerator:
  - name: queuewatch
    files:
      - queuewatch.toml
