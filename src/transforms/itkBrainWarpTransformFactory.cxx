#include "itkBrainWarpTransformFactory.h"

#include "itkDCTDeformationTransform.h"
#include "itkDiffeomorphicFieldTransform.h"
#include "itkFourierDeformationTransform.h"
#include "itkThinPlateTransform.h"
#include "itkWendlandRBFTransform.h"
#include "itkWuRBFTransform.h"
#include <itkTransformFactory.h>
#include <mutex>

namespace itk
{
namespace
{
template <template <typename, unsigned int> class... TTransforms>
void RegisterInBothDimensions()
{
  (TransformFactory<TTransforms<double, 2>>::RegisterTransform(), ...);
  (TransformFactory<TTransforms<double, 3>>::RegisterTransform(), ...);
}
} // namespace

void BrainWarpTransformFactory::RegisterTransforms()
{
  static std::once_flag once;
  std::call_once(
    once, RegisterInBothDimensions<DCTDeformationTransform, DiffeomorphicFieldTransform, FourierDeformationTransform,
                                   ThinPlateTransform, WendlandRBFTransform, WuRBFTransform>);
}
} // namespace itk
