<!-- Short data or a disposition notification (TS 24.282 clauses 9.2.2.2.1 and 12.2.1.1). -->
<send><![CDATA[
  MESSAGE sip:mcdata@mcx.example SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:[user]@mcx.example>;tag=message
  To: <sip:mcdata@mcx.example>
  Call-ID: [branch]///[call_id]
  CSeq: 1 MESSAGE
  Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit
  Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds";require;explicit
  P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds
  Content-Type: multipart/mixed;boundary=part
  Content-Length: [len]

  {parts}
  --part--
]]></send>
