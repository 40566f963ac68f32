# Workers keep all their state in Kafka. Each uses one core; run at most one for each partition.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: heartwire-worker
spec:
  replicas: 2
  # Two releases must not share the group: an old worker cannot read what a new one has saved.
  strategy: {type: Recreate}
  selector:
    matchLabels:
      app.kubernetes.io/name: heartwire
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: heartwire
        app.kubernetes.io/component: worker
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
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: heartwire
              app.kubernetes.io/component: worker
      containers:
        - name: worker
          image: heartwire
          args: [serve, --role=worker, --host=0.0.0.0, --port=8765]
          envFrom:
            - configMapRef: {name: heartwire}
            - secretRef: {name: heartwire-kafka}
          ports:
            - {name: http, containerPort: 8765}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            failureThreshold: 24
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: heartwire-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: heartwire
      app.kubernetes.io/component: worker
