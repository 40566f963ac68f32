# Cursors are the same on all web nodes, so a client may reach any of them. Each keeps its history
# on a volume of its own. The Service is plain HTTP: end TLS at your ingress.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: heartwire-web
spec:
  replicas: 2
  serviceName: heartwire-web
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: heartwire
      app.kubernetes.io/component: web
  template:
    metadata:
      labels:
        app.kubernetes.io/name: heartwire
        app.kubernetes.io/component: web
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8765"
    spec:
      automountServiceAccountToken: false
      # They would add HEARTWIRE_WEB_... variables, which are refused as unknown settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        # Or each mount would open the databases to the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: heartwire
              app.kubernetes.io/component: web
      containers:
        - name: web
          image: heartwire
          args: [serve, --role=web, --host=0.0.0.0, --port=8765, --data-dir=/data/store]
          envFrom:
            - configMapRef: {name: heartwire}
            - secretRef: {name: heartwire-kafka}
            - secretRef: {name: heartwire-web}
          ports:
            - {name: http, containerPort: 8765}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            failureThreshold: 120
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            # While a worker is down, dashboards must still connect, to be told so.
            httpGet: {path: "/readyz?heartbeat=0", port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 256Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: data, mountPath: /data}
      volumes:
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi} # history_gb, and as much again for the alerts.
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: heartwire-web
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: heartwire
      app.kubernetes.io/component: web
---
apiVersion: v1
kind: Service
metadata:
  name: heartwire-web
spec:
  selector:
    app.kubernetes.io/name: heartwire
    app.kubernetes.io/component: web
  ports:
    - {name: http, port: 8765, targetPort: http}
