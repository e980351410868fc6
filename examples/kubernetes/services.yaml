# Gives each daemon a name of its own, such as queuewatch-0.queuewatch-daemons. Scrape them both.
apiVersion: v1
kind: Service
metadata:
  name: queuewatch-daemons
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: queuewatch }
  ports:
    - { name: http, port: 9750, targetPort: http }
---
# The page. A pair does not share answers or silences, so everyone is sent to the same daemon.
apiVersion: v1
kind: Service
metadata:
  name: queuewatch
spec:
  selector:
    app.kubernetes.io/name: queuewatch
    statefulset.kubernetes.io/pod-name: queuewatch-0
  ports:
    - { name: http, port: 9750, targetPort: http }
