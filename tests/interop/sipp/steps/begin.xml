<!-- Sets up a pre-established session (TS 24.282 clause 18.3.2), whose dialog has the plain Call-ID. -->
<send><![CDATA[
  INVITE sip:mcdata@mcx.example SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:[user]@mcx.example>;tag=call
  To: <sip:mcdata@mcx.example>
  Call-ID: [call_id]
  CSeq: 1 INVITE
  Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcdata.sds
  Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit
  Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds";require;explicit
  P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds
  Supported: timer
  Session-Expires: 1800
  Content-Type: multipart/mixed;boundary=part
  Content-Length: [len]

  --part
  Content-Type: application/sdp

  v=0
  o=- 1 1 IN IP4 [local_ip]
  s=-
  c=IN IP4 [local_ip]
  t=0 0
  m=message 9 TCP/MSRP *
  a=sendrecv
  a=path:[msrp_path]
  a=accept-types:application/vnd.3gpp.mcdata-signalling application/vnd.3gpp.mcdata-payload
  a=setup:active

  --part
  Content-Type: application/vnd.3gpp.mcdata-info+xml

  <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
  <mcdata-client-id type="Normal"><mcdataString>[client_id]</mcdataString></mcdata-client-id>
  <anyExt><pre-established-session-ind>true</pre-established-session-ind></anyExt>
  </mcdata-Params></mcdatainfo>
  --part--
]]></send>
<recv response="100" optional="true"/>
<recv response="200">
  <action>
    <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="sip:mcdata@mcx\.example" check_it="true" assign_to="_"/>
    <ereg search_in="hdr" header="Supported:" regexp="norefersub" check_it="true" assign_to="_"/>
    <ereg search_in="hdr" header="Contact:" regexp="^ *.(sip:[-_[:alnum:]]+@127\.0\.0\.1:[0-9]+(;transport=tcp)?)" check_it="true" assign_to="_,session"/>
    <ereg search_in="hdr" header="To:" regexp=";tag=([[:graph:]]+)" check_it="true" assign_to="_,tag"/>
    <ereg search_in="hdr" header="Call-ID:" regexp="[[:graph:]]+" check_it="true" assign_to="call"/>
    <ereg search_in="body" regexp="a=setup:passive" check_it="true" assign_to="_"/>
    <ereg search_in="body" regexp="a=path:(msrp://127\.0\.0\.1:[0-9]+/[[:graph:]]+;tcp)" check_it="true" assign_to="_,path"/>
    <!-- The tags as the server sees them (RFC 4538 section 3). -->
    <assignstr assign_to="dialog" value="[$call];local-tag=[$tag];remote-tag=call"/>
    <log message="dialog=[$dialog]"/>
    <log message="path=[$path]"/>
  </action>
</recv>
<send><![CDATA[
  ACK [$session] SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:[user]@mcx.example>;tag=call
  To: <sip:mcdata@mcx.example>;tag=[$tag]
  Call-ID: [call_id]
  CSeq: 1 ACK
  Content-Length: 0

]]></send>
