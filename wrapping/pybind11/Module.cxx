#include "Binding.h"

PYBIND11_MODULE(_core, module)
{
  using namespace itk::brainwarp::python;
  module.doc() = "The compiled classes behind brainwarp.itk.";
  BindObjects(module);
  BindImages(module);
  BindStockTransforms(module);
  BindTransforms(module);
  BindResampling(module);
  BindRegularizers(module);
  BindTransformFiles(module);
  BindStockMetrics(module);
  BindMetrics(module);
  BindOptimizers(module);
  BindRegistrationMethods(module);
  BindFilters(module);
  BindSymmetricRegistration(module);
  BindArrayFunctions(module);
}
