# Set the image and MONITOR_KAFKA, and then run these commands. deploy/prometheus/kubernetes.yml scrapes the workers.
#   kubectl create configmap monitor-model --from-file=model.toml
#   openssl rand -hex 32 | kubectl create secret generic monitor-read-token --from-file=read_token=/dev/stdin
#   kubectl apply -f deploy/kubernetes
apiVersion: apps/v1
kind: Deployment
metadata:
  name: condition-monitor
spec:
  replicas: 2
  selector:
    matchLabels: {app: condition-monitor}
  template:
    metadata:
      labels: {app: condition-monitor}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: condition-monitor:0.5.0
          args: [serve]
          env:
            - {name: MONITOR_KAFKA, value: "kafka:9092"}
            - {name: MONITOR_MODEL, value: /models/model.toml}
            - {name: MONITOR_READ_TOKEN_FILE, value: /etc/monitor/read_token}
          envFrom:  # This Secret may hold MONITOR_KAFKA_USERNAME, MONITOR_KAFKA_PASSWORD and MONITOR_TOKEN.
            - secretRef: {name: monitor-secrets, optional: true}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {cpu: "2", memory: 2Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: model, mountPath: /models, readOnly: true}
            - {name: read-token, mountPath: /etc/monitor, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: model, configMap: {name: monitor-model}}
        - {name: read-token, secret: {secretName: monitor-read-token}}
        - {name: scratch, emptyDir: {sizeLimit: 20Gi}}  # This holds the local copy of the journal.
---
apiVersion: v1
kind: Service
metadata:
  name: condition-monitor
spec:
  selector: {app: condition-monitor}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: condition-monitor
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: condition-monitor}
