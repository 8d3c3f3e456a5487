<!-- Starts a communication (TS 24.282 clauses 9.2.4.2.3 and 20.2.1). -->
<send><![CDATA[
  INVITE sip:mcdata@mcx.example SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:[user]@mcx.example>;tag=call
  To: <sip:mcdata@mcx.example>
  Call-ID: [call_id]
  CSeq: 1 INVITE
  Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>
  Accept-Contact: *;+g.3gpp.mcdata.{service};require;explicit
  Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.{service}";require;explicit
  P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.{service}
  Supported: timer
  Recv-Info: g.3gpp.mcdata-info
  Content-Type: multipart/mixed;boundary=part
  Content-Length: [len]

  {parts}
  --part--
]]></send>
