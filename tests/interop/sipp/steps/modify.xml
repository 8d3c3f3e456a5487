<!-- A re-INVITE in the dialog that this client began. -->
<send><![CDATA[
  INVITE [$session] SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:[user]@mcx.example>;tag=call
  To: <sip:mcdata@mcx.example>;tag=[$tag]
  Call-ID: [call_id]
  CSeq: {cseq} INVITE
  Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>
  Resource-Priority: {priority}
  Content-Type: multipart/mixed;boundary=part
  Content-Length: [len]

  {parts}
  --part--
]]></send>
