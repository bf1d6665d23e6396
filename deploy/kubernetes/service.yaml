# The fleet's list: this name resolves to the address of every pod.
apiVersion: v1
kind: Service
metadata:
  name: mdo-fleet
spec:
  clusterIP: None
  # A pod must be on the list to become ready, and must stay on it until it has stopped.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: gateway
  ports:
    - name: fleet
      port: 7400
      protocol: UDP
