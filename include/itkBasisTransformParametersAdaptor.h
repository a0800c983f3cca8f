#ifndef itkBasisTransformParametersAdaptor_h
#define itkBasisTransformParametersAdaptor_h

#include "itkBasisTransform.h"
#include <itkTransformParametersAdaptorBase.h>

namespace itk
{
/** \class BasisTransformParametersAdaptor
 * \brief Gives an RBF, DCT or Fourier transform a new structure at a level of ImageRegistrationMethodv4, and keeps its
 * map.
 *
 * The required fixed parameters are those of a transform of the same class with that level's structure.
 *
 * There is nothing to initialize: each AdaptTransformParameters uses the transform and the fixed parameters that are
 * set then. One object serves one thread at a time.
 *
 * \sa BasisTransform::AdaptToFixedParameters
 * \ingroup BrainWarp
 */
template <typename TParametersValueType, unsigned int VDimension>
class ITK_TEMPLATE_EXPORT BasisTransformParametersAdaptor
  : public TransformParametersAdaptorBase<Transform<TParametersValueType, VDimension, VDimension>>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(BasisTransformParametersAdaptor);

  using Self = BasisTransformParametersAdaptor;
  using Superclass = TransformParametersAdaptorBase<Transform<TParametersValueType, VDimension, VDimension>>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(BasisTransformParametersAdaptor, TransformParametersAdaptorBase);

  using TransformBaseType = typename Superclass::TransformBaseType;
  using TransformType = BasisTransform<TParametersValueType, VDimension>;
  using FixedParametersType = typename Superclass::FixedParametersType;

  void SetTransform(TransformBaseType * transform, void * /*unused*/ = nullptr) override
  {
    m_Transform = dynamic_cast<TransformType *>(transform);
    if (!m_Transform)
    {
      itkExceptionMacro("The transform must be one of BrainWarp's RBF, DCT or Fourier transforms.");
    }
    this->Modified();
  }

  void SetRequiredFixedParameters(const FixedParametersType fixedParameters) override
  {
    this->m_RequiredFixedParameters = fixedParameters;
    this->Modified();
  }

  const FixedParametersType & GetRequiredFixedParameters() const override { return this->m_RequiredFixedParameters; }

  void AdaptTransformParameters() override
  {
    if (!m_Transform)
    {
      itkExceptionMacro("The transform is not present.");
    }
    m_Transform->AdaptToFixedParameters(this->m_RequiredFixedParameters);
  }

protected:
  BasisTransformParametersAdaptor() = default;
  ~BasisTransformParametersAdaptor() override = default;

private:
  typename TransformType::Pointer m_Transform;
};
} // namespace itk

#endif
