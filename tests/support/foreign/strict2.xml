<fmiModelDescription fmiVersion="2.0" modelName="strict" guid="1">
  <CoSimulation modelIdentifier="strict" canBeInstantiatedOnlyOncePerProcess="true">
    <SourceFiles><File name="strict2.c"/></SourceFiles>
  </CoSimulation>
  <LogCategories><Category name="logAll"/><Category name="logStatusError"/></LogCategories>
  <ModelVariables>
    <ScalarVariable name="elapsed" valueReference="0" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="status" valueReference="2" causality="parameter" variability="fixed"><Integer start="0"/></ScalarVariable>
    <ScalarVariable name="fail_at" valueReference="3" causality="parameter" variability="fixed"><Real start="1e9"/></ScalarVariable>
    <ScalarVariable name="diary" valueReference="0" causality="parameter" variability="fixed"><String start=""/></ScalarVariable>
  </ModelVariables>
  <ModelStructure><Outputs><Unknown index="1"/></Outputs></ModelStructure>
</fmiModelDescription>
