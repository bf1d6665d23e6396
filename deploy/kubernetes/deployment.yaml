apiVersion: apps/v1
kind: Deployment
metadata:
  name: gateway
spec:
  replicas: 3
  strategy:
    rollingUpdate:
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: gateway
  template:
    metadata:
      labels:
        app.kubernetes.io/name: gateway
    spec:
      # The loss of one machine should take only a minority.
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: gateway
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      initContainers:
        - name: mdo-node
          image: mdo-node
          # This makes it a sidecar, which starts before the application and stops after it. Needs Kubernetes 1.29.
          restartPolicy: Always
          args: [run, --config, /config/node.toml]
          ports:
            - name: fleet
              containerPort: 7400
              protocol: UDP
          # HTTP stays on the pod's loopback, out of the kubelet's reach, so the probes ask from within.
          startupProbe:
            exec:
              command: [/mdo-node, status, --config, /config/node.toml]
            periodSeconds: 1
            timeoutSeconds: 3
            failureThreshold: 60
          livenessProbe:
            exec:
              command: [/mdo-node, status, --config, /config/node.toml]
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            exec:
              command: [/mdo-node, status, --config, /config/node.toml, --ready]
            periodSeconds: 2
            timeoutSeconds: 3
          resources:
            requests:
              cpu: 50m
              memory: 32Mi
            limits:
              memory: 256Mi
          securityContext:
            runAsUser: 65532
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: config, mountPath: /config, readOnly: true }
            - { name: secret, mountPath: /secret, readOnly: true }
            - { name: state, mountPath: /state }
      containers:
        # Your application goes here, and asks http://127.0.0.1:7400. This one prints each change of the pod's share.
        - name: application
          image: mdo-node
          args: [watch, --config, /config/node.toml]
          securityContext:
            runAsUser: 65532
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: config, mountPath: /config, readOnly: true }
            - { name: state, mountPath: /state }
      volumes:
        - name: config
          configMap:
            name: mdo-node
        - name: secret
          secret:
            secretName: mdo-node
            defaultMode: 0440
        - name: state
          emptyDir:
            medium: Memory
