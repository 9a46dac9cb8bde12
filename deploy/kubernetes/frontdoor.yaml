# Set the host name, the image, the ingress class and OCM_TRUSTED_PROXIES. PostgreSQL and the secrets "frontdoor" and
# "frontdoor-tls" are yours to provide: see docs/deployment.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: frontdoor
data:
  OCM_PUBLIC_URL: https://ocm.example.org
  # The addresses of the ingress controller's pods.
  OCM_TRUSTED_PROXIES: 10.244.0.0/16
  DATABASE_URL_FILE: /etc/frontdoor/database-url
  OCM_SECRET_KEY_FILE: /etc/frontdoor/secret-key
  OCM_ADMIN_TOKEN_FILE: /etc/frontdoor/admin-token
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: frontdoor
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: { app.kubernetes.io/name: frontdoor }
  template:
    metadata:
      labels: { app.kubernetes.io/name: frontdoor }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: frontdoor }
      containers:
        - name: frontdoor
          image: registry.example.org/ocm-frontdoor:0.1.0
          args: [serve]
          envFrom:
            - configMapRef: { name: frontdoor }
          ports:
            - { name: http, containerPort: 8080 }
          # The port opens once the migrations have run.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 6
          # Time for the ingress to stop sending requests.
          lifecycle:
            preStop:
              exec: { command: [sleep, "5"] }
          resources:
            requests: { cpu: 100m, memory: 192Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: secrets, mountPath: /etc/frontdoor, readOnly: true }
      volumes:
        - name: secrets
          secret: { secretName: frontdoor, defaultMode: 288 } # 0440
---
apiVersion: v1
kind: Service
metadata:
  name: frontdoor
spec:
  selector: { app.kubernetes.io/name: frontdoor }
  ports:
    - { name: http, port: 8080, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: frontdoor
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: frontdoor }
---
# The controller must pass paths on unchanged, and stream bodies of any size in both directions.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: frontdoor
spec:
  ingressClassName: public
  tls:
    - { hosts: [ocm.example.org], secretName: frontdoor-tls }
  rules:
    - host: ocm.example.org
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: { name: frontdoor, port: { name: http } }
---
# One gateway for each data folder, so never two pods at once.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: gateway
spec:
  replicas: 1
  serviceName: gateway
  selector:
    matchLabels: { app.kubernetes.io/name: frontdoor-gateway }
  template:
    metadata:
      labels: { app.kubernetes.io/name: frontdoor-gateway }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      initContainers:
        - name: make-root
          image: registry.example.org/ocm-frontdoor:0.1.0
          command: [mkdir, -p, /srv/ocm/files]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: files, mountPath: /srv/ocm }
      containers:
        - name: gateway
          image: registry.example.org/ocm-frontdoor:0.1.0
          args:
            - gateway
            - --ocm=$(OCM_PUBLIC_URL)
            - --root=/srv/ocm/files/{owner}
            - --data-dir=/srv/ocm/gateway
            - --listen=0.0.0.0:8090
            - --public-url=http://gateway:8090
          env:
            - name: OCM_PUBLIC_URL
              valueFrom:
                configMapKeyRef: { name: frontdoor, key: OCM_PUBLIC_URL }
          ports:
            - { name: http, containerPort: 8090 }
          readinessProbe:
            httpGet: { path: /.well-known/jwks.json, port: http }
          resources:
            requests: { cpu: 100m, memory: 192Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: files, mountPath: /srv/ocm }
  volumeClaimTemplates:
    - metadata:
        name: files
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 100Gi }
---
apiVersion: v1
kind: Service
metadata:
  name: gateway
spec:
  selector: { app.kubernetes.io/name: frontdoor-gateway }
  ports:
    - { name: http, port: 8090, targetPort: http }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: gateway
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: frontdoor-gateway }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: frontdoor }
      ports:
        - port: 8090
