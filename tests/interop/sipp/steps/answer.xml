<!-- Accepts an INVITE, which needs a {tag}, or a re-INVITE. -->
<send><![CDATA[
  SIP/2.0 200 OK
  [last_Via:]
  [last_From:]
  [last_To:]{tag}
  [last_Call-ID:]
  [last_CSeq:]
  Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>
  Content-Type: multipart/mixed;boundary=part
  Content-Length: [len]

  {parts}
  --part--
]]></send>
<recv request="ACK"/>
