<?xml version="1.0" encoding="UTF-8"?>
<!-- Logs on, stays until member-call.xml has seen a call through, and logs off. -->
<scenario name="member">
  <Global variables="released"/>
  <send><![CDATA[
    REGISTER sip:mcx.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[user]@mcx.example>;tag=register
    To: <sip:[user]@mcx.example>
    Call-ID: register///[call_id]
    CSeq: 1 REGISTER
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcdata.sds;+g.3gpp.mcdata.fd;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata"
    Expires: 600
    Content-Type: application/vnd.3gpp.mcdata-info+xml
    Content-Length: [len]

    <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
    <mcdata-access-token type="Normal"><mcdataString>[token]</mcdataString></mcdata-access-token>
    <mcdata-client-id type="Normal"><mcdataString>urn:uuid:00000000-0000-4000-8000-0000000[local_port]</mcdataString></mcdata-client-id>
    </mcdata-Params></mcdatainfo>
  ]]></send>
  <recv response="200">
    <action>
      <ereg search_in="hdr" header="Contact:" regexp="^ *.sip:[a-z]+@127\.0\.0\.1:[0-9]+;transport=(UDP|TCP).;expires=600$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Via:" regexp=";rport=[0-9]+" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Expires:" regexp="[0-9]+" check_it="true" assign_to="expires"/>
      <log message="expires=[$expires]"/>
    </action>
  </recv>

  <label id="waiting"/>
  <pause milliseconds="20"/>
  <nop test="released" next="leaving"/>
  <nop next="waiting"/>

  <label id="leaving"/>
  <send><![CDATA[
    REGISTER sip:mcx.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[user]@mcx.example>;tag=register
    To: <sip:[user]@mcx.example>
    Call-ID: register///[call_id]
    CSeq: 2 REGISTER
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>
    Expires: 0
    Content-Length: 0

  ]]></send>
  <recv response="200">
    <action>
      <ereg search_in="msg" regexp="Contact:" check_it_inverse="true" assign_to="_"/>
    </action>
  </recv>
</scenario>
