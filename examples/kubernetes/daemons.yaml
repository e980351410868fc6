apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: queuewatch
spec:
  replicas: 2
  serviceName: queuewatch-daemons
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app.kubernetes.io/name: queuewatch }
  template:
    metadata:
      labels: { app.kubernetes.io/name: queuewatch }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # A stop saves every stream.
      terminationGracePeriodSeconds: 120
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: { app.kubernetes.io/name: queuewatch }
      containers:
        - name: queuewatch
          image: queuewatch
          args: [run, --config, /etc/queuewatch/queuewatch.toml]
          ports:
            - { name: http, containerPort: 9750 }
          # /healthz answers while a start is still reading the state, and /readyz does not.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 5
          # For some thousands of streams. docs/performance.md has the cost of more.
          resources:
            requests: { cpu: 100m, memory: 512Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: settings, mountPath: /etc/queuewatch, readOnly: true }
            - { name: state, mountPath: /var/lib/queuewatch }
            - { name: scratch, mountPath: /tmp }
      volumes:
        - name: settings
          projected:
            defaultMode: 288 # 0440
            sources:
              - configMap: { name: queuewatch }
              - secret: { name: queuewatch }
        - name: scratch
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 5Gi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: queuewatch
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: queuewatch }
