<?xml version="1.0" encoding="UTF-8"?>
<!-- The MESSAGE of an ad hoc group emergency alert from alice, which is "out of call" to SIPp. -->
<scenario name="alerted">
  <recv request="MESSAGE">
    <action>
      <ereg search_in="hdr" header="P-Asserted-Service:" regexp="^ *urn:urn-7:3gpp-service\.ims\.icsi\.mcdata$" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="mcdata-calling-user-id[^/]*mcdataURI.sip:alice@mcx\.example" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="adhoc-alert-ind.true" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="mcdata-calling-group-id[^/]*mcdataURI.(sip:[-_[:alnum:]]+@mcx\.example)" check_it="true" assign_to="_,group"/>
      <log message="alert=[$group]"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=alerted
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
</scenario>
