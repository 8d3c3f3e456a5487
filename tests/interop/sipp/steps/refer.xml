<!-- A REFER outside any dialog (TS 24.282 clause 24.2.2.2.1). The test fills in the braces. -->
<send><![CDATA[
  REFER [$session] SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:[user]@mcx.example>;tag=refer
  To: <[$session]>
  Call-ID: [branch]///[call_id]
  CSeq: 1 REFER
  Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcdata;+g.3gpp.mcdata.sds
  P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds
  {headers}
  Content-Length: [len]

  {body}
]]></send>
<recv response="100" optional="true"/>
